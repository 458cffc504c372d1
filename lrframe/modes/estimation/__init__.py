"""From series to their fits: by least squares or Huber's loss, with modes of their own or shared by channels."""
