"""Images in space: reading, writing, resampling, registration and the atlas."""
