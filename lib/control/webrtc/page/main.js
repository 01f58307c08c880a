// The page. All its settings stand in the URL's fragment, which a browser sends to no server.
import {Session} from "./session.js";

const settings = new URLSearchParams(location.hash.slice(1));
const room = settings.get("room");
const peer = settings.get("peer") ?? "camera";
const element = id => document.getElementById(id);

class Panel {
  session = null;
  #timer;
  #last;

  // `role` names the section, the token's setting and the Session method.
  constructor(role, protocol, statsType) {
    const section = element(role);
    Object.assign(this, {role, protocol, statsType});
    [this.video, this.button, this.output] =
      ["video", "button", "output"].map(tag => section.querySelector(tag));
    this.label = this.button.textContent;
    section.hidden = !room || !settings.has(role);
    this.button.onclick = () => this.session ? this.stop("") : this.start();
    addEventListener("pagehide", () => this.stop(""));
  }

  async start() {
    let session = null;
    try {
      this.session = session = new Session({
        endpoint: [this.protocol, room, peer].map(encodeURIComponent).join("/"),
        token: settings.get(this.role),
        secret: settings.get("key"),
        onend: reason => this.stop(reason),
      });
      this.#show("Stop", "Connecting");
      await session[this.role](element("codec").value, settings.get("svc") ?? undefined);
      this.video.srcObject = session.stream;
      this.#timer = setInterval(() => this.#measure(session), 1000);
    } catch (error) {
      // It may have been stopped while it waited for the camera or the relay.
      session?.close();
      if (this.session === session)
        this.stop(error.message);
    }
  }

  stop(reason) {
    clearInterval(this.#timer);
    this.session?.close();
    this.session = this.video.srcObject = this.#last = null;
    this.#show(this.label, reason);
  }

  #show(label, text) {
    this.button.textContent = label;
    this.output.value = text;
    render();
  }

  async #measure(session) {
    const stats = await session.connection.getStats();
    // A publisher has a row for each layer. The rate is that of all, and the size the largest's.
    const rows = [...stats.values()].filter(s => s.type === this.statsType && s.kind === "video");
    const width = s => s.framesPerSecond ? s.frameWidth : 0;
    const [now] = rows.sort((a, b) => width(b) - width(a));
    if (session !== this.session || !now || session.connection.connectionState !== "connected")
      return;
    const bytes = rows.reduce((sum, s) => sum + (s.bytesSent ?? s.bytesReceived), 0);
    const last = this.#last;
    this.#last = {bytes, timestamp: now.timestamp};
    if (!last)
      return;
    const rate = Math.round(8 * (bytes - last.bytes) / (now.timestamp - last.timestamp));
    const codec = stats.get(now.codecId)?.mimeType.split("/")[1];
    if (now.framesDecoded === 0 && rate > 0)
      this.output.value = "Video arrives but does not decode. Does your link have the right key?";
    else if (now.frameWidth)
      this.output.value = `${codec}, ${now.frameWidth}×${now.frameHeight}, ` +
        `${now.framesPerSecond ?? 0} fps, ${rate} kbit/s`;
  }
}

export const panels = {
  publish: new Panel("publish", "whip", "outbound-rtp"),
  watch: new Panel("watch", "whep", "inbound-rtp"),
};

function newSecret() {
  const bytes = crypto.getRandomValues(new Uint8Array(16));
  return Array.from(bytes, byte => byte.toString(16).padStart(2, "0")).join("");
}

function note() {
  if (!room || !(settings.has("publish") || settings.has("watch")))
    return "The link must end in #room=ROOM&publish=TOKEN or #room=ROOM&watch=TOKEN.";
  return settings.get("key")
    ? "Frames are encrypted with the key in the link, which is never sent to the relay."
    : "Frames are not encrypted end to end: the relay could read them.";
}

function render() {
  const busy = Object.values(panels).some(panel => panel.session);
  element("place").textContent = room ? `${room} / ${peer}` : "";
  element("encrypt").checked = Boolean(settings.get("key"));
  element("encrypt").disabled = busy || !settings.has("publish");
  element("codec").disabled = busy;
  element("codec").parentElement.hidden = !settings.has("publish");
  element("note").textContent = note();

  const invitation = new URLSearchParams(settings);
  invitation.delete("publish");
  element("invitation").href = `#${invitation}`;
  element("invitation").hidden = !settings.has("publish") || !settings.has("watch");
}

element("encrypt").onchange = ({target}) => {
  if (target.checked)
    settings.set("key", newSecret());
  else
    settings.delete("key");
  history.replaceState(null, "", `#${settings}`);
  render();
};
element("codec").value = settings.get("codec") ?? "vp8";
addEventListener("hashchange", () => location.reload());
render();
