// A proxy may serve the API under a path of its own, which only the browser knows.
const servers = [{ url: new URL(".", location.href).href.replace(/\/$/, "") }];
fetch("openapi.json")
  .then((response) => response.json())
  .then((spec) => SwaggerUIBundle({ spec: { ...spec, servers }, dom_id: "#reference", validatorUrl: null }));
