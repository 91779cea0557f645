// The yardstick for speed: a Worker that passes bytes to and from R2 and does nothing else.

export default {
  async fetch(request: Request, env: { BLOBS: R2Bucket }): Promise<Response> {
    const key = new URL(request.url).pathname;
    if (request.method === "PUT") {
      await env.BLOBS.put(key, request.body);
      return new Response();
    }
    const isRanged = request.headers.has("range");
    const object = await env.BLOBS.get(key, isRanged ? { range: request.headers } : {});
    return new Response(object?.body, { status: object ? 200 : 404 });
  },
};
