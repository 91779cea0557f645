// How much of a content one blob of the packer's holds at most. Apart, so that tests can shrink them.

export const MAX_SEGMENT_WINDOWS = 256;
export const WHOLE_SLICE_WINDOWS = 1024;
