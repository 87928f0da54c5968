mod links;
mod mesh;
mod queries;
