"""Criteria on how far loads can grow from the operator's dispatch, as in a transfer or a loading margin."""
