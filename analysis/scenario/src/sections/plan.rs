//! `[plan]`.

use super::servers::Servers;
use crate::keys::{Entries, keys, kinds::*};
use crate::{Error, Plan};

keys! {
    struct PlanKeys {
        /// A group, or a list of groups. The objectives must also hold if any one member is lost.
        lose_one_of: Entries<'a, &'a str> = text().or_list(), example "site";
    }
}

pub(super) fn read(table: PlanKeys, servers: &Servers) -> Result<Plan, Error> {
    let mut plan = Plan::default();
    for entry in table.lose_one_of().all()? {
        // A single server will do, since a choice may give it a count.
        let name = entry.read()?;
        servers.named(name, *entry)?;
        let member = crate::as_member(name);
        if let Some((group, _)) = member.filter(|(group, _)| servers.is_group(group)) {
            return Err(entry.error(format!("{name:?} is one member; name its group, {group:?}")));
        }
        if !plan.lose_one_of.iter().any(|known| known == name) {
            plan.lose_one_of.push(name.to_owned());
        }
    }
    Ok(plan)
}
