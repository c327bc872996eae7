"""What goes into a paper: tables, a CONSORT diagram and a replication folder. See `folder.py`."""
