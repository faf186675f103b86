"""Every file, in and out: meshes, measurements, results and exports."""
