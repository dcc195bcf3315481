"""Motion and measurement models. Private to the package."""
