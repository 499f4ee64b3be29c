"""From a design, a cohort or a user's function to trials on the device."""
