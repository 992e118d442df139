//! A simulator whose output is the integral of its input.

use agent_api::prelude::*;
use cosim::{Description, Port, Reached, Served, Simulator, Type, Value};

type Integrator = Served<Integral>;

export!(stationary Integrator);

#[derive(Clone, Default, Deserialize)]
#[serde(default)]
struct Integral {
    u: f64,
    x: f64,
}

impl Simulator for Integral {
    fn describe(&self) -> Description {
        Description::of([Port::input("u", Type::Real).in_unit("m"), Port::output("x", Type::Real)])
    }

    fn set(&mut self, _: usize, value: Value) -> Result<()> {
        self.u = value.real()?;
        Ok(())
    }

    fn get(&mut self, port: usize) -> Result<Value> {
        Ok(Value::Real([self.u, self.x][port]))
    }

    fn advance(&mut self, from: f64, to: f64) -> Result<Reached> {
        self.x += self.u * (to - from);
        Ok(Reached::Target)
    }
}
