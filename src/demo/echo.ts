// The echo backend as a program. Usage: echo.js ADDRESS
import { listen, parseAddress } from "../http/address.ts";
import { echoServer } from "./echo-server.ts";

const { port } = await listen(echoServer().ref(), parseAddress(process.argv[2] ?? "127.0.0.1:8081")!);
process.on("SIGTERM", () => process.exit());
process.stdout.write(`${JSON.stringify({ level: "info", time: new Date(), port, msg: "listening" })}\n`);
