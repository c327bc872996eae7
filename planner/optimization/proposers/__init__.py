"""Proposers of candidate designs. They alone know how a two-stage design is put together."""
