def in_band(plan, stack, outcomes):
    raise NotImplementedError
