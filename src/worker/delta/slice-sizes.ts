// The most windows that the packer puts into one blob: a pack segment, or a slice of a whole content. They have a
// file of their own so that tests can shrink them.

export const MAX_SEGMENT_WINDOWS = 256;
export const WHOLE_SLICE_WINDOWS = 1024;
