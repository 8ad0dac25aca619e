mod computed;
mod damage;
mod file;
mod recording;
mod rig;
