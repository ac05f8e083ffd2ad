"""The packed multi-version tensor. It knows nothing of labels, dates or files."""
