"""The paper's fixed-point iteration, on the whole matrix or in factored form."""
