"""Method (1.3)-(1.4): its step, the rules that choose one, and runs from one start or many."""
