"""Programs in, counts out: on a virtual chip, or on a lab's instruments.

A *runner* is any callable ``(programs, shots)`` that returns a dict of counts for each program.
"""
