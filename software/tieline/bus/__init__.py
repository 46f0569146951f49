"""One terminal on an IEC 61850 process bus: sampled values in, and GOOSE out."""
