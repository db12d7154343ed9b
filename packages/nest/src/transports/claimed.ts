/**
 * Errors that have passed the interceptor and that our filter is to answer, if no filter of the application's
 * does. Nest picks a filter by the error alone, so the mark has to be on the error.
 */
export const claimed = new WeakSet<object>();
