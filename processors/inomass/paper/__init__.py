"""The paper's own estimates, from the box of the Dalitz plot."""
