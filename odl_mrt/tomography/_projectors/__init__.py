"""The projectors behind `ray_transform`, each with its exact transpose."""
