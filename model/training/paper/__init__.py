"""J-LTM as Soleimani, Hensman and Saria published it. docs/theory.md maps the equations."""

from model.training.paper.training import train_paper

__all__ = ["train_paper"]
