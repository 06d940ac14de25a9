"""``python -m qiskit_nzcz`` is the ``nzcz`` command."""

from qiskit_nzcz.cli import main

if __name__ == "__main__":
    main()
