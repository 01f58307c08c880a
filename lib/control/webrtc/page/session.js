// One WHIP or WHEP session.

const CAMERA = {width: 1280, height: 720};
// From low to high. Each has about three times the bits of the one below.
const LAYERS = [
  {rid: "q", scaleResolutionDownBy: 4, maxBitrate: 150_000},
  {rid: "h", scaleResolutionDownBy: 2, maxBitrate: 500_000},
  {rid: "f", scaleResolutionDownBy: 1, maxBitrate: 1_500_000},
];
// These codecs put their layers into one stream.
const SVC_MODES = {vp9: "L3T3_KEY", av1: "L3T3_KEY"};
const DESCRIPTOR = "#dependency-descriptor-rtp-header-extension";

export class Session {
  #endpoint;
  #token;
  #location;
  #worker;
  #secret;

  // `secret`, if there is one, turns on frame encryption. `onend` gets the reason.
  constructor({endpoint, token, secret, onend}) {
    if (secret && !window.RTCRtpScriptTransform)
      throw new Error("This browser cannot encrypt frames.");
    this.#endpoint = endpoint;
    this.#token = token;
    this.#secret = secret;
    this.onend = onend;
    this.stream = new MediaStream();
    this.connection = new RTCPeerConnection(
      {bundlePolicy: "max-bundle", rtpHeaderEncryptionPolicy: "negotiate"});
    if (secret)
      this.#worker = new Worker(new URL("frames.js", import.meta.url));
  }

  // With a `scalabilityMode` the video is one stream, and otherwise simulcast.
  async publish(codec, scalabilityMode = SVC_MODES[codec]) {
    this.stream = await navigator.mediaDevices.getUserMedia({audio: true, video: CAMERA});
    for (const track of this.stream.getTracks()) {
      const video = track.kind === "video";
      const transceiver = this.connection.addTransceiver(track, {
        direction: "sendonly",
        streams: [this.stream],
        sendEncodings: video ? encodings(track, scalabilityMode) : [{}],
      });
      if (video)
        offerOnly(transceiver, `video/${codec}`);
      this.#transform(transceiver.sender, "seal", track.kind);
    }
    await this.#negotiate();
  }

  async watch() {
    for (const kind of ["audio", "video"]) {
      const transceiver = this.connection.addTransceiver(kind, {direction: "recvonly"});
      const {receiver} = transceiver;
      askForDescriptor(transceiver);
      this.#transform(receiver, "open", kind);
      this.stream.addTrack(receiver.track);
    }
    await this.#negotiate();
  }

  close() {
    if (this.#location)
      this.#fetch(this.#location, {method: "DELETE", keepalive: true}).catch(() => {});
    this.#location = undefined;
    this.connection.close();
    this.#worker?.terminate();
    for (const track of this.stream.getTracks())
      track.stop();
  }

  #transform(owner, side, kind) {
    if (this.#worker)
      owner.transform = new RTCRtpScriptTransform(this.#worker, {side, kind, secret: this.#secret});
  }

  #fetch(url, {headers, ...options}) {
    return fetch(url, {...options, headers: {...headers, Authorization: `Bearer ${this.#token}`}});
  }

  // The relay learns our address from our checks, so the offer need not wait for candidates.
  async #negotiate() {
    const {connection} = this;
    await connection.setLocalDescription();
    const response = await this.#fetch(this.#endpoint, {
      method: "POST",
      headers: {"Content-Type": "application/sdp"},
      body: connection.localDescription.sdp,
    });
    if (response.status !== 201)
      throw new Error(`Refused: ${await reasonOf(response)}.`);
    this.#location = new URL(response.headers.get("Location"), response.url);
    const sdp = await response.text();
    this.#worker?.postMessage(/^a=rtpmap:\d+ (VP8|VP9|H264|AV1)\//im.exec(sdp)?.[1].toLowerCase());
    await connection.setRemoteDescription({type: "answer", sdp});

    const {transport} = connection.getReceivers()[0];
    connection.onconnectionstatechange = transport.onstatechange = () => {
      if (transport.state === "closed")
        this.onend("The relay ended the session.");
      else if (connection.connectionState === "failed")
        this.onend("The connection failed.");
    };
  }
}

// Chromium drops the upper layers of a small picture, unless each layer has a size of its own.
function encodings(track, scalabilityMode) {
  if (scalabilityMode)
    return [{scalabilityMode, maxBitrate: LAYERS.at(-1).maxBitrate}];
  const {width, height} = track.getSettings();
  return LAYERS.map(layer => ({...layer, scaleResolutionDownTo: {
    maxWidth: Math.ceil(width / layer.scaleResolutionDownBy),
    maxHeight: Math.ceil(height / layer.scaleResolutionDownBy),
  }}));
}

// The relay takes VP9 or AV1 only from an offer that has neither VP8 nor H.264.
function offerOnly(transceiver, mimeType) {
  const {codecs} = RTCRtpReceiver.getCapabilities("video");
  const named = type => codecs.filter(codec => codec.mimeType.toLowerCase() === type);
  if (named(mimeType).length)
    transceiver.setCodecPreferences?.([...named(mimeType), ...named("video/rtx")]);
}

// It tells the decoder which frames each one needs. Chromium leaves it out of a viewer's offer.
function askForDescriptor(transceiver) {
  transceiver.setHeaderExtensionsToNegotiate?.(transceiver.getHeaderExtensionsToNegotiate().map(
    ({uri, direction}) => ({uri, direction: uri.endsWith(DESCRIPTOR) ? "sendrecv" : direction})));
}

async function reasonOf(response) {
  const body = await response.json().catch(() => null);
  return body?.error?.message ?? `status ${response.status}`;
}
