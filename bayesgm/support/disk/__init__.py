"""Files that bayesgm writes and keeps."""
