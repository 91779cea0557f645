/** The schedule that a local server triggers once it has started. Its queue was in memory, and has been lost. */
export const AT_START = "@reboot";
