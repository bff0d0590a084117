"""What a picture shows, as plain data. Nothing here draws, or imports matplotlib.

A `Scene` (`items.py`) holds lines, areas, marks and a grid of labels, each with a role and a name,
and `roles.py` gives each role its look. The other files decide what goes into one. There are two
painters: `layers/painter.py` for matplotlib, and `explorer/browser/paint.js` for the browser.
"""
