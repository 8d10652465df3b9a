"""Active-set refinements of an ADMM iterate. The certificate judges what they propose."""
