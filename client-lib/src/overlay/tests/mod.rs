mod churn;
mod domains;
mod links;
mod mesh;
mod queries;
mod zones;
