import { create, createFileRegistry } from "@bufbuild/protobuf";
import { FileDescriptorProtoSchema, file_google_protobuf_wrappers } from "@bufbuild/protobuf/wkt";

const TEXT = { inputType: ".google.protobuf.StringValue", outputType: ".google.protobuf.StringValue" };
const file = create(FileDescriptorProtoSchema, {
  name: "shop.proto",
  package: "shop",
  syntax: "proto3",
  dependency: ["google/protobuf/wrappers.proto"],
  service: [
    {
      name: "Shop",
      method: [
        { name: "Get", ...TEXT },
        { name: "Watch", ...TEXT, serverStreaming: true },
        { name: "Upload", ...TEXT, clientStreaming: true },
      ],
    },
  ],
});
export const Shop = createFileRegistry(file, () => file_google_protobuf_wrappers).getService("shop.Shop");
