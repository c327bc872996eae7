"""Laws over assignments. `law.py` has the contract that every design and policy meets."""
