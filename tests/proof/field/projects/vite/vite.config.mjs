export default {
  define: { FLAVOR: JSON.stringify(process.env.FLAVOR) },
  build: { modulePreload: false },
};
