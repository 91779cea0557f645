/** The body of every failed answer below /_/api. */
export interface ErrorBody {
  error: { code: string; message: string; request_id: string };
}
