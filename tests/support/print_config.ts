// Prints where a default client would send a request, and with which key. It sends none.
import { Client } from "../../mod.ts";

await new Client({
  fetch(url, { headers }) {
    console.log(`${url} ${headers.Authorization}`);
    return Response.json({});
  },
}).healthz();
