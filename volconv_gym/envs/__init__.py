"""The Gymnasium environments. Make them by id, with ``gym.make`` or ``gym.make_vec``."""
