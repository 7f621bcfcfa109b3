class N:
    def step(self, t_s, samples, estimates):
        return None
