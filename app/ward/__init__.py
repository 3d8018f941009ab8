"""What the pages show, as data: the board, a patient's chart and the operations report."""
