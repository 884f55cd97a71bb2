{ global: use_parley; local: *; };
