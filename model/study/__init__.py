"""The paper's experiment: J-LTM, its five baselines and the default method on one sample."""
