"""Learners, each in one script that can be copied by itself. ``publish`` turns them into our published results."""
