"""The checked regression problem as plain arrays, whatever method will solve it."""
