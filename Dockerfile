FROM node:24-bookworm-slim AS build
WORKDIR /build
COPY package.json package-lock.json tsconfig.json ./
COPY scripts/ready.js scripts/build.js scripts/
COPY src src
RUN npm ci --ignore-scripts
RUN npm run build
RUN npm prune --omit=dev --ignore-scripts
RUN mkdir -p bin data/proxy
RUN for name in jwtd jwtd-ctl jwtd-proxy; do ln -s ../dist/cli/$name.js bin/$name; done

FROM node:24-bookworm-slim
WORKDIR /app
COPY --from=build /build/package.json ./
COPY --from=build /build/node_modules node_modules
COPY --from=build /build/dist dist
COPY --from=build /build/bin bin
COPY docker/setup.sh  docker/healthy.js docker/
# A new volume takes its owner from the folder that it is mounted on.
COPY --from=build --chown=node:node /build/data /data
ENV PATH=/app/bin:$PATH
USER node
WORKDIR /data
CMD ["jwtd-proxy"]
