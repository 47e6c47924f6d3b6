// Browses, reads and writes the twin with node-opcua, and prints what it saw as JSON.
const opcua = require("node-opcua-client");
const { OPCUACertificateManager } = require("node-opcua-certificate-manager");
const [endpoint, rootFolder, certificateFile, privateKeyFile, userName, password] = process.argv.slice(2);

async function main() {
  const client = opcua.OPCUAClient.create({
    applicationUri: "urn:test:client",
    certificateFile,
    privateKeyFile,
    clientCertificateManager: new OPCUACertificateManager({ rootFolder, automaticallyAcceptUnknownCertificate: true }),
    securityMode: opcua.MessageSecurityMode.SignAndEncrypt,
    securityPolicy: opcua.SecurityPolicy.Basic256Sha256,
    connectionStrategy: { maxRetry: 0 },
  });
  await client.connect(endpoint);
  const session = await client.createSession({ type: opcua.UserTokenType.UserName, userName, password });
  const ns = (await session.readNamespaceArray()).indexOf("urn:prvtwin");
  const id = (tag) => `ns=${ns};s=${tag}`;
  const write = async (tag, value) => {
    const variant = { dataType: opcua.DataType.Double, value };
    return (await session.write({ nodeId: id(tag), attributeId: 13, value: { value: variant } })).name;
  };
  const path = await session.translateBrowsePath(opcua.makeBrowsePath("ObjectsFolder", `/${ns}:valve/${ns}:PRV`));
  const item = await opcua.readUAAnalogItem(session, id("node.10.pressure"));
  const subscription = await session.createSubscription2({ requestedPublishingInterval: 20, publishingEnabled: true });
  const monitored = await subscription.monitor({ nodeId: id("valve.PRV.target"), attributeId: 13 }, {}, 2);
  const notified = new Promise((done) => monitored.on("changed", (data) => data.value.value === 26.5 && done(26.5)));
  const seen = {
    quantities: (await session.browse(path.targets[0].targetId)).references.map((found) => found.browseName.name),
    unit: item.engineeringUnits.displayName.text,
    pressure: (await session.read({ nodeId: id("node.10.pressure") })).value.value,
    statuses: [await write("valve.PRV.target", 26.5), await write("valve.PRV.target", NaN), await write("sim.time", 1)],
    notified: await notified,
  };
  await session.close();
  await client.disconnect();
  console.log(JSON.stringify(seen));
}

main().then(
  () => process.exit(0),
  (error) => (console.error(error), process.exit(1)),
);
