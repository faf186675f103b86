"""What eitopt writes: results, exports of images, and tables."""
