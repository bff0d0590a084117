\ A workshop makes tables and chairs. How many of each a week earn the most?
\
\ The feasible plans form a hexagon with the corners
\ (0, 0), (7, 0), (6, 3), (4, 6), (2, 7) and (0, 7).
\ The best is 4 tables and 6 chairs, for a profit of 460: it uses up the timber
\ and the varnish, and leaves bench time and orders to spare.

Maximize
 profit: 40 tables + 50 chairs

Subject To
 bench:   3 tables +   chairs <= 21  \ hours at the bench
 timber:  3 tables + 2 chairs <= 24  \ boards
 varnish:   tables + 2 chairs <= 16  \ tins
 orders:               chairs <= 7   \ chairs that the shop can sell

\ Variables are at least 0 unless a Bounds section says otherwise.
End
