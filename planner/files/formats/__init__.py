"""How plans are saved. A released format never changes; a new need gets a new one."""
