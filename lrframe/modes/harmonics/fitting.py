def with_harmonics(plan, stack):
    raise NotImplementedError
