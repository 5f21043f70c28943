"""Log a policy's episodes as a dataset."""

from volconv_gym.evaluation._collecting._collect import collect
