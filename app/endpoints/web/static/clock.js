// The worker that tells calls.js when to ask again.
setInterval(() => postMessage(null), 5000);
