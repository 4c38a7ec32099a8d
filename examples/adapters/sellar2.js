// Sellar's second discipline, with nothing but Node:  node sellar2.js [PORT]
const http = require("node:http");

const description = {
  name: "sellar2",
  version: "1",
  jacobian: true,
  inputs: { z: { size: 2 }, y1: { size: 1 } },
  outputs: { y2: { size: 1 } },
};

function evaluate({ inputs: { z, y1: [y1] }, jacobian }) {
  if (y1 <= 0) return [422, { detail: `y1 must be positive, not ${y1}` }];
  const reply = { outputs: { y2: [Math.sqrt(y1) + z[0] + z[1]] } };
  if (jacobian) reply.jacobian = { y2: { z: [[1, 1]], y1: [[0.5 / Math.sqrt(y1)]] } };
  return [200, reply];
}

async function answer(request) {
  const route = `${request.method} ${request.url}`;
  if (route === "GET /describe") return [200, description];
  if (route !== "POST /evaluate") return [404, { detail: "no such route" }];
  let body = "";
  for await (const chunk of request) body += chunk;
  return evaluate(JSON.parse(body));
}

const server = http.createServer(async (request, response) => {
  const [status, document] = await answer(request).catch((error) => [400, { detail: error.message }]);
  response.writeHead(status, { "Content-Type": "application/json" }).end(JSON.stringify(document));
});
server.listen(Number(process.argv[2] ?? 8102), "127.0.0.1", () => {
  console.log(`Serving sellar2 at http://127.0.0.1:${server.address().port}`);
});
