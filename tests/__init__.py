"""The tests mirror gpuproj/."""
