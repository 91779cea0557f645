import { connect } from "node:net";
import { expect, it, onTestFinished } from "vitest";
import { useServer } from "../support/server.ts";

const server = useServer({ variables: { VARVE_AUTHENTICATION: "none" } });

it("answers 100 Continue once to each upload on a connection that asks for it, empty or not", async () => {
  const bucket = await server.newBucket();
  const socket = connect(Number(new URL(server.url).port), "127.0.0.1");
  onTestFinished(() => void socket.destroy());
  let received = "";
  socket.on("data", (chunk) => {
    received += chunk;
  });
  const statuses = () => received.match(/(?<=^HTTP\/1\.1 )\d+/gm)?.join(" ");
  const sendHead = (length: number) =>
    socket.write(
      `PUT /${bucket}/file HTTP/1.1\r\nHost: localhost\r\nExpect: 100-continue\r\nContent-Length: ${length}\r\n\r\n`,
    );

  sendHead(0);
  await expect.poll(statuses).toBe("100 200");
  sendHead(4);
  await expect.poll(statuses).toBe("100 200 100");
  socket.write("body");
  await expect.poll(statuses).toBe("100 200 100 200");
  expect(String(await server.get(bucket, "file"))).toBe("body");
});
