"""What makes Hankel structures fast: their products and their normal equations."""
